# Its functions are for other compiled modules only; shapes.pxd declares them.
