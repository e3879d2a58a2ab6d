"""What is the Gröbner basis of a system?"""
