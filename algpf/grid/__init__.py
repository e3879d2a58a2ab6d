"""Networks: their model, files, equations and operating solution."""
