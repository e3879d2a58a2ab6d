"""What was read from a case?"""
