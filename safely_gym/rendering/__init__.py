"""Pictures of an episode. Only the modules that draw import pygame."""
