"""The Gymnasium environments: spaces, sensors, the single and the vector form, and rendering."""
