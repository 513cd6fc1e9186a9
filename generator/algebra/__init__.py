"""Second quantization around one determinant. Knows no ADC."""
