"""What regression and classification share: columns, groups, paths, folds and criteria."""
