"""Any real power of a matrix: poles, routes and the error budget."""
