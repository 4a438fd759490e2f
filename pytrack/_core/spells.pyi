# Its functions are for other compiled modules only; spells.pxd declares them.
