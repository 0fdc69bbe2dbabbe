"""The design engine: records and a specification in, gains and evidence out."""
