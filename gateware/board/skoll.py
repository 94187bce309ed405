"""The Numato Skoll, in the manner of amaranth-boards. The pins are from Numato's Vivado board file 2.0."""

from typing import ClassVar

from amaranth.build import Attrs, Clock, Connector, Pins, PinsN, Resource
from amaranth.vendor import XilinxPlatform
from amaranth_boards.resources import UARTResource

# In the order of the board file's GPIO indices (32 * port + bit), which are not positions on the headers.
_P4 = """
    K21  M18  M17  J22  J21  L20  L19  H20  J20  G22  H22  E22  E21  F21  G21  F20
    G20  D22  D21  B21  B20  B22  C22  A21  A20  F13  G13  G16  G15  K19  L18  D20
    D19  G12  H12  C20  C19  E18  E17  D17  E16  D16  D15  D14  E14  E12  E13  A18
    B17  A19  B18  A16  B16  C18  C17  A15  B15  C15  C14  A14  A13  B13  C13  B12
    C12  F10  F11  B10  B11  C10  D10  A10  A11  C9   D9   A8   A9   B8   C8
"""
_P5 = """
    N20  M21  N22  M22  M20  L21  N18  N19  P19  P20  R18  R19  P21  P22  T18  U18
    R21  R22  V19  W19  T20  U20  AA21 AB22 U17  V18  AA18 AB18 AA20 AB21 P16  N17
    AA19 AB20 R17  P17  V20  W20  Y18  Y19  AA16 AB17 W17  Y17  R16  T16  AB15 AB16
    T15  U15  W14  Y14  J16  J17  H14  H13  AA14 AA15 G11  G10  H9   H8   F9   E9
    U16  V17  G8   F8   V15  W15
"""
_LVCMOS33 = Attrs(IOSTANDARD="LVCMOS33")


def _gpio(pins: str) -> dict[str, str]:
    return {f"gpio{index}": pin for index, pin in enumerate(pins.split())}


class SkollPlatform(XilinxPlatform):
    device = "xc7k70t"
    package = "fbg484"
    speed = "1"
    default_clk = "clk100"
    default_rst = "rst"
    resources: ClassVar = [
        Resource("clk100", 0, Pins("E11", dir="i"), Clock(100e6), _LVCMOS33),
        Resource("rst", 0, PinsN("K22", dir="i"), _LVCMOS33),
        UARTResource(0, rx="T21", tx="U22", attrs=_LVCMOS33),
    ]
    connectors: ClassVar = [Connector("p", 4, _gpio(_P4)), Connector("p", 5, _gpio(_P5))]
