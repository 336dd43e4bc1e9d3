"""A catastrophe model's event and year loss tables. read.py has the order of the steps."""
