"""A run's controller in the forms that other firmware and other tools take."""
