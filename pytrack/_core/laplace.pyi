# Its functions are for other compiled modules only; laplace.pxd declares them.
