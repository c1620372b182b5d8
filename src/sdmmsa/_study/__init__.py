"""What was observed: groups, doses and the control. It knows no file."""
