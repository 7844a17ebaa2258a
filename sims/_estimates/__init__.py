"""What a method returned: checked, stored as a row, restored, and measured."""
