"""What is the cheapest dispatch?"""
