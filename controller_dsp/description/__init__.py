"""What the user says about their hardware: its tables, their rules and their reader. It knows no law."""
