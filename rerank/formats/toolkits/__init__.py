"""The output of neural toolkits and of LLM providers, one to a file."""
