"""Public functions that span the layers below."""
