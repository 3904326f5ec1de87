"""The version number of nlb."""

VERSION = "0.4.0"
