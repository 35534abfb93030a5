"""The auto policy: it balances estimated charge, and acts only on differences that exceed their doubt."""
