// The top as it is, and a look into its log.
module shell(input clk, input uart_rx, output uart_tx, input [14:0] log_address, output [31:0] log_word);
  top board(.clk, .uart_rx, .uart_tx);
  assign log_word = board.logger.memory[log_address];
endmodule
