"""Traffic shaping: which article each reader gets, so that the ads behind it meet their contracts."""
