"""What a live run's link makes of SINRs: rates, block errors and retransmissions."""
