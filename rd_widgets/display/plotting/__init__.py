"""The numbers behind the plots, and still charts of them."""
