"""What does a network draw as its voltage moves?"""
