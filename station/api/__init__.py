"""The public functions, which `station` exports."""
