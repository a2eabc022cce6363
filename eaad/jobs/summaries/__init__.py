"""What a run found and did, in words: for its page, and for a paper."""
