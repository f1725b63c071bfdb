"""Laws of many variables, and their engines. They know no family; the families' constructors choose among them."""
