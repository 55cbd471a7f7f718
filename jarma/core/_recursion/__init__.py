"""The fast general error recursion, and the array and polynomial tools that it is made of."""
