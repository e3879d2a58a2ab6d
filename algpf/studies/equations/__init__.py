"""What are a network's exact equations?"""
