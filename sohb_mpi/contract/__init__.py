"""What every solver owes the rest of the code: a statement, a plan and a step."""
