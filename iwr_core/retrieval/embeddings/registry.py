"""The embeddings, by the names that `--embedding` takes. Each is imported on first use."""

NAMES = {
    "br": "iwr_core.retrieval.embeddings.br:BehaviorRetrieval",
    "flow": "iwr_core.retrieval.embeddings.flow:FlowRetrieval",
    "sailor": "iwr_core.retrieval.embeddings.sailor:Sailor",
    "byol": "iwr_core.retrieval.embeddings.byol:Byol",
    "byol-features": "iwr_core.retrieval.embeddings.byol:Byol",
    "dino": "iwr_core.retrieval.embeddings.dino:Dino",
    "keypoints": "iwr_core.retrieval.embeddings.keypoints:KeypointFrame",
}
SHARES_ENCODER = {"byol-features": "byol"}
STAGED = "keypoints"  # It works from the stages of an episode, and sees no image.
WITH_SPATIAL_SOFTMAX = "br", "flow", "sailor"
