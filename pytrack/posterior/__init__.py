"""What the draws say: their record, the consensus, convergence, the fit check and the summary."""
