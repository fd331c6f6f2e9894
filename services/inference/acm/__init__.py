"""The screening models for arrhythmogenic cardiomyopathy (ACM)."""
