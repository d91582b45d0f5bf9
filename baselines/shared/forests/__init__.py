"""What the forest baselines share: features, sampling, trees and a base class."""
