"""From weighed explanations to findings in a student's words."""
