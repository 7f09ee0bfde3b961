"""The baselines that every paper needs, written against the public interface alone."""
