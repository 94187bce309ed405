"""Table A-2 of Martin, Li and Anubi: the cell that is triggered first to fourth, in states S0 to S7."""

AP = [
    [1, 4, 4, 3, 3, 2, 2, 1],
    [2, 1, 1, 4, 4, 3, 3, 2],
    [3, 2, 2, 1, 1, 4, 4, 3],
    [4, 3, 3, 2, 2, 1, 1, 4],
]
AN = [
    [4, 4, 3, 3, 2, 2, 1, 1],
    [1, 1, 4, 4, 3, 3, 2, 2],
    [2, 2, 1, 1, 4, 4, 3, 3],
    [3, 3, 2, 2, 1, 1, 4, 4],
]
