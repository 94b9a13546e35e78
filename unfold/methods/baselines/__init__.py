"""The methods that the network is compared with: the paper's two baselines and the linear precoders."""
