"""What are all the solutions?"""
