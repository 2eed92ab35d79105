"""What a robot can do, found by trying its dynamics, so that any model works untuned."""
