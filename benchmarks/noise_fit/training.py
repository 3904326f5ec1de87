"""Fits one regression of `nlb_cli.noise.estimate.regression` to its examples."""

import numpy as np
import torch

from noise_fit.examples import Examples, Lesson

BATCH = 256
ROUNDED = 0.03  # the error, in the logarithm of the deviation, within which the loss is quadratic


def fitted(examples: Examples, lesson: Lesson, seed: int) -> dict[str, np.ndarray]:
    """Returns the weights that minimise the quantiles' loss."""
    torch.set_num_threads(1)  # so that sums have one order, and forking stays safe
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    least, most = np.quantile(examples.features, (0.0005, 0.9995), axis=0).astype(np.float32)
    features = examples.features.clip(least, most)
    mean, deviation = features.mean(axis=0), features.std(axis=0) + 1e-3
    standardised = examples._replace(features=(features - mean) / deviation)
    inputs, anchors, truths, negligible, weights = map(torch.from_numpy, standardised)
    _, choices, answers = anchors.shape
    sizes = inputs.shape[1], *lesson.widths, choices + answers
    layers = [torch.nn.Linear(sizes[index], sizes[index + 1]) for index in range(3)]
    hidden = (
        layers[0],
        torch.nn.SiLU(),
        torch.nn.Dropout(lesson.dropout),
        layers[1],
        torch.nn.SiLU(),
    )
    network = torch.nn.Sequential(*hidden, layers[2])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=lesson.decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 3e-3, total_steps=lesson.steps, pct_start=0.1
    )
    quantiles, importance = torch.Tensor(lesson.quantiles), torch.Tensor(lesson.importance)
    floors = negligible.log() / 2
    targets = torch.logaddexp(truths.log() / 2, floors)
    for _ in range(lesson.steps):
        batch = torch.randint(len(inputs), (BATCH,))
        outputs = network(inputs[batch] + lesson.jitter * torch.randn(BATCH, sizes[0]))
        gates, shares = outputs.split([choices, answers], dim=1)
        logs = (gates.softmax(dim=1)[:, None] @ anchors[batch])[:, 0]
        logs = logs + np.log(1.5) + torch.nn.functional.logsigmoid(shares)
        errors = targets[batch] - torch.logaddexp(logs / 2, floors[batch])
        sizes_of_errors = (errors**2 + ROUNDED**2).sqrt() - ROUNDED
        losses = torch.where(errors > 0, quantiles, 1 - quantiles) * sizes_of_errors
        optimiser.zero_grad()
        (losses @ importance * weights[batch]).mean().backward()
        optimiser.step()
        schedule.step()
    found = {"least": least, "most": most}
    for index, layer in enumerate(layers):
        found[f"matrix{index}"] = layer.weight.detach().numpy().T.copy()
        found[f"bias{index}"] = layer.bias.detach().numpy().copy()
    found["matrix0"] /= deviation[:, None]
    found["bias0"] -= mean @ found["matrix0"]
    return found
