"""The release, which a cluster's workers must share."""

VERSION = "0.3.0"
