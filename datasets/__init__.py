"""What a data set is: volumes, layouts, manifests, splits and preprocessing."""
