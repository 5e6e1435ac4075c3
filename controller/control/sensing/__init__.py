"""What is true now: instruments, plausibility, and what each pump really delivers."""
