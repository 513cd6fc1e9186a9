"""The studies of Banerjee and Sokolov, arXiv:1910.07116, through the public interface."""
