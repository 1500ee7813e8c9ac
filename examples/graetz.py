"""Heat the walls of a channel so that the flow beside them reaches a target temperature."""

import aonn

peclet, target = aonn.Parameter("peclet", 6, 20), aonn.Parameter("target", 1, 3)
channel = aonn.Rectangle((0, 0), (3, 1))
x1, x2 = channel.x
walls = channel.top | channel.bottom
heated, sensor = walls.where(x1 > 1), channel.where((x1 > 1) & ((x2 < 0.3) | (x2 > 0.7)))
y = aonn.State("y", channel, boundary={channel.left | walls.where(x1 < 1): 1})
u = aonn.Control("u", heated)

problem = aonn.Problem(
    channel,
    equations=[
        -aonn.laplace(y) / peclet + x2 * (1 - x2) * y.diff(x1),
        aonn.on(heated, aonn.dn(y) / peclet - u),
        aonn.on(channel.right, aonn.dn(y)),
    ],
    cost=aonn.on(sensor, (y - target) ** 2 / 2) + aonn.on(heated, 0.07 * u**2 / 2),
)

if __name__ == "__main__":
    solution = aonn.solve(problem)
    print(solution.evaluate([[2.0, 1.0]], {"peclet": 12, "target": 2.5}).control)
