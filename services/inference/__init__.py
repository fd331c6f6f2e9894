"""The trained models, each with its inputs. They predict with NumPy alone."""
