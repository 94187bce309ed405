# Takes Vivado's place under tclsh. It writes each call to calls.txt, with tabs between the words, and
# answers a query with the query itself. SETUP_SLACK and HOLD_SLACK in the environment are the timing result.
set calls [open calls.txt w]
fconfigure $calls -buffering line
proc record {args} { puts $::calls [join $args "\t"] }

foreach name {
    set_msg_config synth_design opt_design place_design phys_opt_design route_design write_checkpoint
    report_utilization report_io report_drc report_timing_summary create_clock create_generated_clock
    set_property set_input_delay set_multicycle_path set_max_delay set_false_path
} {
    interp alias {} $name {} record $name
}

proc get_ports {patterns} { return "ports:$patterns" }
proc get_cells {args} { return "cells:[lindex $args end]" }
proc current_design {} { return design }
proc get_timing_paths {check args} { return [string toupper [string range $check 1 end]] }
proc get_property {name path} {
    expr {[info exists ::env(${path}_$name)] ? $::env(${path}_$name) : 0.25}
}
proc read_verilog {file} { close [open $file]; record read_verilog $file }
proc read_xdc {file} { record read_xdc $file; source $file }
proc write_bitstream {force file} { record write_bitstream $file; close [open $file w] }

source [lindex $argv [expr {[lsearch $argv -source] + 1}]]
