"""The validated problem: factors, region, priors and settings."""
