"""Models that were written for other programs, as the section `model` of a job."""
