"""What the studies share: options, reports, saved networks and drawing."""
