"""Each result as one self-contained page of HTML."""
