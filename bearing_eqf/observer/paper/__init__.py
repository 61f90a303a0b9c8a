"""The paper's observer, to be read beside the paper."""
