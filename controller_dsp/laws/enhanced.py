from .paper import PaperLaw
class EnhancedLaw(PaperLaw):
    name = "enhanced"
    balances_cells = True
