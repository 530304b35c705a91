"""Local solvers. Each descent is composed of derivatives, a direction and a step rule."""
